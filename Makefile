# The binary is static. Only the race detector needs cgo.
export CGO_ENABLED ?= 0

.PHONY: build run cluster test race interop soak bench lint generate notices dist clean

build:
	go build -o bin/settee ./cmd/settee

run: build
	bin/settee serve --config config.hcl

# Three nodes on loopback, with their data in data-cluster.
cluster: build
	packaging/cluster/run bin/settee

test:
	go test ./...

# The packages left out drive the binary, which the detector does not watch.
# The tests left out are about sheer size, and take it minutes. The tag keeps
# the Zstandard codec that the static binary has.
race:
	CGO_ENABLED=1 go test -race -vet=off -tags pebblegozstd -short -skip 'Test(Size|HTTP|DocumentLock)Limit|TestLargestKey|TestDiskSpace|TestBinaryExits|TestEveryPrefix|TestPlacementConverges' $$(go list ./... | grep -Ev 'e2e/(cli|cluster|container|follow|manual|sdk)$$')

# Needs memcached, memccapable (libmemcached-tools), python3-pymemcache, Node.js with npm, Chromium, and dpkg with fakeroot.
interop:
	go test -tags interop -count=1 ./internal/test/interop/...

# -cpu 6 gives a bucket three flushers on any machine. The variables set the length.
SETTEE_CRASHES ?= 10000
SETTEE_SEEDS ?= 2000
SETTEE_SIMULATIONS ?= 10000
SETTEE_FAULTS ?= 70
soak:
	SETTEE_CRASHES=$(SETTEE_CRASHES) go test -count=1 -timeout 0 -cpu 6 -run TestSeeded ./internal/test/e2e/faults
	SETTEE_SEEDS=$(SETTEE_SEEDS) go test -count=1 -timeout 0 -cpu 6 ./internal/test/e2e/model
	SETTEE_SIMULATIONS=$(SETTEE_SIMULATIONS) go test -count=1 -timeout 0 -run 'TestSimulation|TestPowerCut' ./internal/cluster/group
	SETTEE_FAULTS=$(SETTEE_FAULTS) go test -count=1 -timeout 0 -run TestFaults ./internal/test/e2e/cluster
	SETTEE_TENURES=100 go test -count=1 -timeout 0 ./internal/test/e2e/tenures
	go test -tags soak -count=1 -timeout 0 -run TestSabotage ./internal/test/e2e/faults

# Needs memcached, valkey-server, kvrocks and etcd. BENCH may also name space, memory, idle, growth and cores.
BENCH ?= speed beyond cluster
bench: build
	go run ./internal/test/compare $(BENCH)

lint:
	golangci-lint run ./...

# Needs flatc (flatbuffers-compiler).
generate:
	cd internal/model/schema && flatc --go --gen-object-api --gen-onefile --go-namespace schema *.fbs && gofmt -w .

# Run it when the binary links another module, or a module's licence changes.
notices:
	go test -count=1 ./internal/cli -run TestNoticesAre -write-notices

# Needs dpkg-deb for the Linux platforms.
VERSION ?= $(shell sed -n 's/^var Version = "\(.*\)"$$/\1/p' internal/base/version/version.go)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST ?= dist
dist:
	packaging/dist "$(DIST)" "$(VERSION)" $(PLATFORMS)

clean:
	rm -rf bin dist
