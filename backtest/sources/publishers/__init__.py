"""One module for each publisher. It reads the files, and has a `SERVICE` if it can fetch them."""
