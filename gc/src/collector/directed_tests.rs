pub(super) fn reached(_: super::concurrent::Probe) {}
