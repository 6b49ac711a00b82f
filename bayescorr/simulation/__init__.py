"""The model run forwards in NumPy, from the draws of one model or several."""
