"""The crop maps: finding their files, checking them and reading their pixels."""
