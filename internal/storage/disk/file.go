package disk

import "github.com/cockroachdb/pebble/v2/vfs"

// watched is a file that reports each failed write before returning it.
type watched struct {
	vfs.File
	failed func(error)
}

// watch takes the result of opening a file. With a nil failed it changes nothing.
func watch(f vfs.File, err error, failed func(error)) (vfs.File, error) {
	switch {
	case failed == nil:
		return f, err
	case err != nil:
		failed(err)
		return nil, err
	}
	return &watched{f, failed}, nil
}

func (f *watched) check(err error) error {
	if err != nil {
		f.failed(err)
	}
	return err
}

func (f *watched) Write(b []byte) (int, error) {
	n, err := f.File.Write(b)
	return n, f.check(err)
}

func (f *watched) SyncTo(length int64) (bool, error) {
	full, err := f.File.SyncTo(length)
	return full, f.check(err)
}

func (f *watched) Sync() error     { return f.check(f.File.Sync()) }
func (f *watched) SyncData() error { return f.check(f.File.SyncData()) }
func (f *watched) Close() error    { return f.check(f.File.Close()) }
