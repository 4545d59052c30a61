"""Among the policies with a given guarantee, one that is cheap on ordinary days."""
