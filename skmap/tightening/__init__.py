"""Private: tighter relaxations, as models with auxiliary variables that every solver can take."""
