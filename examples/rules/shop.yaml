# A camera and a server with a paid cloud, and one rule for each task. docs/rules.md explains them.
apiVersion: tierwise.dev/v1alpha1
kind: ModelLibrary
metadata: {name: rules, namespace: default}
spec:
  tasks:
    # Private: its queries never leave the shop, although the cloud would answer them better.
    - {name: digit, inputBytes: 343, outputs: [digit], cloudAccuracy: 0.9755, residency: Site}
    # Rare: without its floor, the cloud's money would all go where it gains more.
    - {name: parity, inputBytes: 343, outputs: [parity], cloudAccuracy: 0.9865, cloudPrice: 0.0001, minAccuracy: 0.95}
    - {name: magnitude, inputBytes: 343, outputs: [magnitude], cloudAccuracy: 0.983, cloudPrice: 0.0001}
  models:
    - name: small-all
      uri: file:///opt/tierwise/samples/small-all.onnx
      memory: 192Mi
      flopsPerQuery: 1872
      accuracy: {digit: 0.8035, parity: 0.8845, magnitude: 0.856}
    - name: small-digit
      uri: file:///opt/tierwise/samples/small-digit.onnx
      memory: 192Mi
      flopsPerQuery: 3552
      accuracy: {digit: 0.903}
---
apiVersion: tierwise.dev/v1alpha1
kind: DeviceBudget
metadata: {name: rules-camera, namespace: default, labels: {example: rules}}
spec:
  tier: client
  nodes: [camera]
  edge: shop
  memory: 0 # no model of its own
  flopsPerSecond: 100k
  expectedRates: {digit: 10, parity: 2, magnitude: 8}
---
apiVersion: tierwise.dev/v1alpha1
kind: DeviceBudget
metadata: {name: rules-server, namespace: default, labels: {example: rules}}
spec:
  tier: edge
  nodes: [shop]
  memory: 384Mi
  flopsPerSecond: 1M
---
apiVersion: tierwise.dev/v1alpha1
kind: InferencePlan
metadata: {name: rules, namespace: default}
spec:
  library: rules
  budgetSelector: {matchLabels: {example: rules}}
  cloud:
    url: http://digits-cloud.default.svc:8000 # the stand-in in examples/cloud.yaml
    maxSpendPerHour: 1.8 # 5 queries a second
    maxPricePerCorrectAnswer: 0.01
