"""What is particular to recurrent events: their mean cumulative function, trend and forecast."""
