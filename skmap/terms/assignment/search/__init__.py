"""The search for matchings."""
