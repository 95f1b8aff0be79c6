"""One type for every stack of images, which yields blocks of locations."""
