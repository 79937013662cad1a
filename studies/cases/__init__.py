"""Problems with independent answers, one module for each subject."""
