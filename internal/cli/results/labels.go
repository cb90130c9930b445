package results

// BatchLabel is the label that the jobs of one `ioplan batch --submit` share.
const BatchLabel = "batch"

// ServiceTimeLabel carries --service-time from a submission to the printing of its result.
const ServiceTimeLabel = "service-time"

// RoundedFetchLabel likewise carries a --fetch-time that was rounded.
const RoundedFetchLabel = "rounded-fetch-time"
