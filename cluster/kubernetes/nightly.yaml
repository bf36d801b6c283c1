# Runs a pipeline every night on the cluster in cluster.yaml. A retry carries on where it stopped.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: nlxr-nightly
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        spec:
          restartPolicy: Never
          securityContext:
            { runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch }
          containers:
            - name: client
              image: nlxr:local
              args:
                - nlxr
                - run
                - /data/sentinel1-timeseries.toml
                - --scheduler=tcp://nlxr-scheduler:8786
              resources:
                requests: { cpu: "1", memory: 2Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: sar-data }
