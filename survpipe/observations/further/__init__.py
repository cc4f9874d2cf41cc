"""A dataset's further files: tables that are joined to it, and measurements that update it."""
