# Example alert rules for Prometheus. Scrape /metrics of `aspenfs dashboard` on each node.
groups:
  - name: aspenfs
    rules:
      - alert: AspenfsReplicatorDown
        expr: aspenfs_replicator_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The replicator on {{ $labels.instance }} does not answer."

      - alert: AspenfsCutOff
        expr: aspenfs_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the head, and accepts no change."

      - alert: AspenfsFilesLost
        expr: max(aspenfs_files_lost) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} files have no copy left. Run aspenfs fsck."

      - alert: AspenfsNodeDown
        expr: min by (node) (aspenfs_node_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} is down."

      - alert: AspenfsNodeSick
        expr: max by (node) (aspenfs_node_sick) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The disk, network or mount of node {{ $labels.node }} is failing. Run aspenfs status."

      - alert: AspenfsCallsFailing
        expr: increase(aspenfs_failed_calls_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Calls keep failing on the mount of {{ $labels.instance }}. Run aspenfs status there."

      - alert: AspenfsBelowFloor
        expr: max(aspenfs_files_below_floor) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} files have fewer safe copies than they should."

      - alert: AspenfsDiskFailing
        expr: increase(aspenfs_damaged_blocks_total[1h]) + increase(aspenfs_io_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} returns errors or wrong data."

      - alert: AspenfsNeedsAPerson
        expr: aspenfs_problems > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Run aspenfs status on {{ $labels.instance }}."
