# Prometheus alert rules for Volcast. Scrape /metrics under the job name "volcast", and list this
# file under rule_files. Every API reads these figures from the one database, hence `max`.
groups:
  - name: volcast-service
    rules:
      - alert: VolcastDown
        expr: absent(up{job="volcast"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Volcast API answers.
      - alert: VolcastDatabaseDown
        expr: max(volcast_database_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Volcast cannot reach its database.
      - alert: VolcastProcessMissing
        expr: max by (role) (volcast_processes) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Volcast {{ $labels.role }} can take work.
      # Set the first limit above your longest job, and the second above your longest run.
      - alert: VolcastQueueStalled
        expr: >-
          max by (source) (volcast_oldest_queued_job_seconds{source="user"}) > 15 * 60
          or max by (source) (volcast_oldest_queued_job_seconds) > 2 * 3600
        labels: {severity: critical}
        annotations:
          summary: A {{ $labels.source }} job has waited {{ $value | humanizeDuration }}.
      - alert: VolcastRefitsFailed
        expr: max by (kind) (volcast_jobs_failed{kind=~"refit|issue"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} scheduled {{ $labels.kind }} jobs failed in the last 24 hours."
  - name: volcast-book
    rules:
      - alert: VolcastBreaches
        expr: max(volcast_breached_series) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series lost more than their value at risk on their last day."
      - alert: VolcastUnreliableFigures
        expr: max(volcast_unreliable_series) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series have unreliable figures, or none."
      # Each scrape checks more series. Until all are checked, the two alerts above may miss some.
      - alert: VolcastBookUnchecked
        expr: min(volcast_unchecked_series) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series are not checked for breaches yet. Reading the book does that."
      - alert: VolcastStaleData
        expr: max(volcast_stale_series) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series have no recent data."
