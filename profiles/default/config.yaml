# Snakemake applies this profile to every run of the Snakefile beside this folder. A workflow that uses
# survpipe as a module gets the same results without it.

# A rule only waits for a worker, so a thread will do. Otherwise each job would start Snakemake anew.
force-use-threads: true
# Every job takes one core, so the default scheduler's integer program would only cost time.
scheduler: greedy
keep-going: true
# So that the same command resumes a killed run. Snakemake's lock would outlive it, and survpipe's does not.
nolock: true
# Outputs appear whole or not at all, so one that a job finished after the run was killed is kept.
ignore-incomplete: true
