"""Tables as people save them, read into blocks of text cells."""
