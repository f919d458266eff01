from service.jobs.results import result_table

tests = result_table("tests")
