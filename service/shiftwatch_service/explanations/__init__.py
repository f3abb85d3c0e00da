"""Why a stream paged at a time, or why it did not."""
