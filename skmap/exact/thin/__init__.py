"""Small forests and other thin models, solved many to a compiled call."""
