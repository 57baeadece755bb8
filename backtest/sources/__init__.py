"""Publishers' files and services, and users' own tables, turned into datasets."""
