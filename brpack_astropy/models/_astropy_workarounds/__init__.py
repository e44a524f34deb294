"""What astropy's own fitters and compound models need of ours."""
