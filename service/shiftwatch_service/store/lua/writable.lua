#!lua flags=allow-oom
-- Do nothing. Redis refuses a script that might write if it is a replica, cannot save its data, or
-- lacks the replicas that it is told to have, so this shows whether a commit would be let in.
--
-- KEYS: any key of the partition.

return 1
