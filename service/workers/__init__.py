"""The processes that run jobs and keep the timetable, embedded or through Celery."""
