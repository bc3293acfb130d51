"""The plan as a JSON document, and back."""
