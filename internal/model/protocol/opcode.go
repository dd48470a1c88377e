package protocol

// Opcode names a command.
type Opcode uint8

// The commands that settee serves or sends.
const (
	OpGet         Opcode = 0x00
	OpSet         Opcode = 0x01
	OpAdd         Opcode = 0x02
	OpReplace     Opcode = 0x03
	OpDelete      Opcode = 0x04
	OpIncrement   Opcode = 0x05
	OpDecrement   Opcode = 0x06
	OpQuit        Opcode = 0x07
	OpFlush       Opcode = 0x08
	OpGetQ        Opcode = 0x09
	OpNoop        Opcode = 0x0a
	OpVersion     Opcode = 0x0b
	OpGetK        Opcode = 0x0c
	OpGetKQ       Opcode = 0x0d
	OpAppend      Opcode = 0x0e
	OpPrepend     Opcode = 0x0f
	OpStat        Opcode = 0x10
	OpSetQ        Opcode = 0x11
	OpAddQ        Opcode = 0x12
	OpReplaceQ    Opcode = 0x13
	OpDeleteQ     Opcode = 0x14
	OpIncrementQ  Opcode = 0x15
	OpDecrementQ  Opcode = 0x16
	OpQuitQ       Opcode = 0x17
	OpFlushQ      Opcode = 0x18
	OpAppendQ     Opcode = 0x19
	OpPrependQ    Opcode = 0x1a
	OpTouch       Opcode = 0x1c
	OpGetAndTouch Opcode = 0x1d
	OpGATQ        Opcode = 0x1e
	OpHello       Opcode = 0x1f
	OpSASLList    Opcode = 0x20
	OpSASLAuth    Opcode = 0x21
	OpSASLStep    Opcode = 0x22
	OpGATK        Opcode = 0x23
	OpGATKQ       Opcode = 0x24

	OpSetVBucket    Opcode = 0x3d
	OpGetVBucket    Opcode = 0x3e
	OpDeleteVBucket Opcode = 0x3f
	OpAllSeqnos     Opcode = 0x48

	OpDCPOpen          Opcode = 0x50
	OpDCPAddStream     Opcode = 0x51
	OpDCPCloseStream   Opcode = 0x52
	OpDCPStreamRequest Opcode = 0x53
	OpDCPFailoverLog   Opcode = 0x54
	OpDCPStreamEnd     Opcode = 0x55
	OpDCPMarker        Opcode = 0x56
	OpDCPMutation      Opcode = 0x57
	OpDCPDeletion      Opcode = 0x58
	OpDCPExpiration    Opcode = 0x59
	OpDCPNoop          Opcode = 0x5c
	OpDCPBufferAck     Opcode = 0x5d
	OpDCPControl       Opcode = 0x5e
	OpDCPSystemEvent   Opcode = 0x5f
	OpDCPSeqnoAdvanced Opcode = 0x64

	OpGetReplica      Opcode = 0x83
	OpSelectBucket    Opcode = 0x89
	OpObserveSeqno    Opcode = 0x91
	OpObserve         Opcode = 0x92
	OpGetAndLock      Opcode = 0x94
	OpUnlock          Opcode = 0x95
	OpFailoverLog     Opcode = 0x96
	OpGetMeta         Opcode = 0xa0
	OpGetMetaQ        Opcode = 0xa1
	OpClusterConfig   Opcode = 0xb5
	OpRandomKey       Opcode = 0xb6
	OpSetManifest     Opcode = 0xb9
	OpGetManifest     Opcode = 0xba
	OpGetCollectionID Opcode = 0xbb
	OpGetScopeID      Opcode = 0xbc

	OpSubdocGet         Opcode = 0xc5
	OpSubdocExists      Opcode = 0xc6
	OpSubdocAdd         Opcode = 0xc7
	OpSubdocUpsert      Opcode = 0xc8
	OpSubdocRemove      Opcode = 0xc9
	OpSubdocReplace     Opcode = 0xca
	OpSubdocPushLast    Opcode = 0xcb
	OpSubdocPushFirst   Opcode = 0xcc
	OpSubdocInsert      Opcode = 0xcd
	OpSubdocAddUnique   Opcode = 0xce
	OpSubdocCounter     Opcode = 0xcf
	OpSubdocLookup      Opcode = 0xd0
	OpSubdocMutate      Opcode = 0xd1
	OpSubdocCount       Opcode = 0xd2
	OpSubdocXattrToBody Opcode = 0xd3

	OpScanCreate   Opcode = 0xda
	OpScanContinue Opcode = 0xdb
	OpScanCancel   Opcode = 0xdc

	OpTxnBegin       Opcode = 0xe4
	OpTxnCommit      Opcode = 0xe5
	OpTxnRevert      Opcode = 0xe6
	OpTxnScan        Opcode = 0xe7
	OpTxnDeleteRange Opcode = 0xe8

	OpSnapshotOpen  Opcode = 0xe9
	OpSnapshotScan  Opcode = 0xea
	OpSnapshotKeep  Opcode = 0xeb
	OpSnapshotClose Opcode = 0xec

	OpMetaRead  Opcode = 0xed
	OpMetaWrite Opcode = 0xee

	OpErrorMap Opcode = 0xfe
)

// Feature is something that HELLO negotiates.
type Feature uint16

// The features that settee grants.
const (
	FeatureTLS             Feature = 0x02
	FeatureNoDelay         Feature = 0x03
	FeatureMutationSeqno   Feature = 0x04
	FeatureXattr           Feature = 0x06
	FeatureXError          Feature = 0x07
	FeatureSelectBucket    Feature = 0x08
	FeatureSnappy          Feature = 0x0a
	FeatureJSON            Feature = 0x0b
	FeatureDuplex          Feature = 0x0c
	FeatureMapPush         Feature = 0x0d
	FeatureUnordered       Feature = 0x0e
	FeatureDurations       Feature = 0x0f
	FeatureAltRequest      Feature = 0x10
	FeatureDurability      Feature = 0x11
	FeatureCollections     Feature = 0x12
	FeaturePreserveTTL     Feature = 0x14
	FeatureVirtualXattr    Feature = 0x15
	FeatureCreateAsDeleted Feature = 0x17
	FeatureXattrToBody     Feature = 0x19
	FeatureReplicaLookup   Feature = 0x1c
	FeatureKnownMap        Feature = 0x1d
	FeatureBriefMapPush    Feature = 0x1f
	FeatureBinaryXattr     Feature = 0x21
)

// Features is a set of features.
type Features uint64

// FeatureSet returns the set that holds the given features.
func FeatureSet(list ...Feature) Features {
	var set Features
	for _, f := range list {
		set |= 1 << f
	}
	return set
}

// Has reports whether f is in the set.
func (set Features) Has(f Feature) bool { return set&(1<<f) != 0 }
