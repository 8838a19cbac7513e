//! The attached files, as the pool sees them, and their dirty victims.
//!
//! The modified pool is kept file by file, so that each file's victims are written, and fail, by themselves.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use clockhand::internal::OwnerId;

use super::domain::DomainId;
use super::ledger::{Ledger, List, Place};
use super::residents::Residents;
use crate::error::{Error, Result};
use crate::file::File;
use crate::frame::FrameId;

#[derive(Debug)]
pub(super) struct Tenant {
    pub(super) file: Arc<File>,
    pub(super) residents: Residents,
    /// Its own domain, if it has limits or a share.
    pub(super) domain: Option<DomainId>,
    pub(super) misses: u64,
    /// Counts the times that one of its frames changed hands.
    pub(super) progress: u64,
    /// Pages in use that its policy wants written.
    pub(super) scheduled: Vec<u64>,
    /// Why its latest write failed, if it did.
    pub(super) failure: Option<Error>,
    /// The pages that it had in use when it was suspended.
    pub(super) swapped_out: Vec<u64>,
    victims: [List; Place::VICTIMS.len()],
}

impl Tenant {
    #[inline]
    pub(super) fn victims(&self, place: Place) -> &List {
        &self.victims[place as usize - Place::Modified as usize]
    }
}

#[derive(Debug, Default)]
pub(super) struct Tenants {
    all: Vec<Option<Tenant>>,
    len: usize,
    /// For each kind of dirty victim, the files that have one.
    with_victims: [BTreeSet<OwnerId>; Place::VICTIMS.len()],
}

impl Tenants {
    pub(super) fn insert(&mut self, file: Arc<File>) {
        let owner = file.owner;
        self.all.resize_with(self.all.len().max(owner + 1), || None);
        self.all[owner] = Some(Tenant {
            file,
            residents: Residents::default(),
            domain: None,
            misses: 0,
            progress: 0,
            scheduled: Vec::new(),
            failure: None,
            swapped_out: Vec::new(),
            victims: Default::default(),
        });
        self.len += 1;
    }

    pub(super) fn remove(&mut self, owner: OwnerId) -> Tenant {
        self.len -= 1;
        self.all[owner].take().expect("a file is detached once")
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The file's number, unless it was closed. Those numbers are reused; the files' own are not.
    #[inline]
    pub(super) fn owner_of(&self, file: &File) -> Result<OwnerId> {
        match &self.all[file.owner] {
            Some(tenant) if tenant.file.id == file.id => Ok(file.owner),
            _ => Err(Error::Closed),
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Tenant> {
        self.all.iter().flatten()
    }

    pub(super) fn with_victims(&self, place: Place) -> &BTreeSet<OwnerId> {
        &self.with_victims[place as usize - Place::Modified as usize]
    }

    /// Lists a frame with its file's victims of the kind that its place says, or takes it off that list.
    pub(super) fn list_victim(&mut self, id: FrameId, is_listed: bool, ledger: &mut Ledger) {
        let (owner, kind) =
            (ledger[id].owner as OwnerId, ledger.place(id) as usize - Place::Modified as usize);
        let list = &mut self[owner].victims[kind];
        if is_listed {
            ledger.push(list, id)
        } else {
            ledger.remove(list, id)
        }
        match (is_listed, list.len()) {
            (true, 1) => drop(self.with_victims[kind].insert(owner)),
            (false, 0) => drop(self.with_victims[kind].remove(&owner)),
            _ => {}
        }
    }
}

impl Index<OwnerId> for Tenants {
    type Output = Tenant;

    #[inline]
    fn index(&self, owner: OwnerId) -> &Tenant {
        self.all[owner].as_ref().expect("a frame's file is attached")
    }
}

impl IndexMut<OwnerId> for Tenants {
    #[inline]
    fn index_mut(&mut self, owner: OwnerId) -> &mut Tenant {
        self.all[owner].as_mut().expect("a frame's file is attached")
    }
}
