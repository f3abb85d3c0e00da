"""Each module builds one router from the parts that its routes use."""
