"""The model in words: who the patients are, what happens to them, and what that is worth."""
