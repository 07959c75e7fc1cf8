"""Problems written as mathematics, and their translation to the standard form."""
