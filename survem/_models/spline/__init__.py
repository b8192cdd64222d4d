"""The spline model of Royston and Parmar."""
