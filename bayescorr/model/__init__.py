"""The equations of each choice, as the papers state them."""
