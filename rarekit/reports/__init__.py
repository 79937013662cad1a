"""Reports: a template notebook, executed by papermill and rendered as one offline page."""
