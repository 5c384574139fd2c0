"""Pictures of plans and predictions, as SVG that needs no script and no other file."""
