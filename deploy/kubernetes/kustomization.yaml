# kubectl apply -k deploy/kubernetes; see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [shiftwatch.yaml, redis.yaml]
images:
  - name: shiftwatch
    newName: shiftwatch  # where you have pushed the image
    newTag: 0.3.0
# The map's name holds a hash of the file, so applying an edit replaces the pods.
configMapGenerator:
  - name: shiftwatch
    files: [shiftwatch.toml]
