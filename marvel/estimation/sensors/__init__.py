"""What the estimator fuses: a file or a folder for each sensor."""
