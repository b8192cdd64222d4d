"""The bundled tables, installed as ``survem._tables``. ``catalogue.toml`` describes them."""
