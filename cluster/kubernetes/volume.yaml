# Inputs, outputs and pipeline files, shared by the client and all workers.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sar-data
spec:
  # Name a class that many nodes can write at once, such as CephFS. Some, NFS among them, ignore
  # fsGroup: there, give the exported folder to user 1000 yourself.
  # storageClassName: shared
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 1Ti }
