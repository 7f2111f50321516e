"""Private: the fit loop and the estimators. Import the estimators from ``skmap``."""
