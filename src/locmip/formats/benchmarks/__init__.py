"""The field's benchmark files."""
