"""Every real-data score in one run, compared with the manual."""
