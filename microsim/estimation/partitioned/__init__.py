"""`fit partitioned`: a trial's survival curves, fitted and written as a partitioned model."""
