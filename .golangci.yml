version: "2"
run:
  build-tags: [interop, soak]
  allow-parallel-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, durationcheck, errorlint, nilnesserr, nolintlint, unconvert, wastedassign]
formatters:
  enable: [gofmt]
