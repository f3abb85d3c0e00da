"""Follows the event log, and keeps the incidents of each group of streams."""
