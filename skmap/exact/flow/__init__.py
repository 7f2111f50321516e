"""Maximum flow, on plain arrays. It knows no model."""
