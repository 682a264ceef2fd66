"""`verify`: black-box checks that a model does what it says."""
