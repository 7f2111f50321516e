"""Private: how a model is stored, checked and packed into flat arrays, and what a term must offer."""

from skmap._moved import serve_former_modules

# All former modules lay in this folder, so their pickles come here first. ``import skmap`` stays as quick.
serve_former_modules()
