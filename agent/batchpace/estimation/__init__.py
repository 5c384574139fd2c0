"""Process models, the filter, end-time prediction and fitting."""
