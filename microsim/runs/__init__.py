"""Split a run into blocks, simulate them with joblib, and merge what they give."""
