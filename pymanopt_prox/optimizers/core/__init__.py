"""The method of the paper, which all other optimizers build on."""
