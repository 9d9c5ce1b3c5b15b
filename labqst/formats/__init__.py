"""Count files in; exports and figures out."""
