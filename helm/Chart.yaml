apiVersion: v2
name: sluice
description: Range-indexes simulation output in flight into Parquet
type: application
version: 0.1.0
appVersion: local
kubeVersion: ">=1.27.0-0"
