"""An observation: its units, its gaps and its geometry."""
