//! Checking that every frame is accounted for.

use clockhand::InvariantError;
use clockhand::internal::Budget;

use super::ledger::{Ledger, NONE, Place};
use super::stock::Stock;
use super::tenant::Tenants;
use crate::frame::{Frames, SizeClass, State};

fn ensure(holds: bool, otherwise: &'static str) -> Result<(), InvariantError> {
    if holds { Ok(()) } else { Err(InvariantError::new(otherwise)) }
}

/// `in_use` is the weight of the frames that are parked or in a domain. No frame may be lent.
pub(super) fn audit(
    frames: &Frames,
    ledger: &Ledger,
    stock: &Stock,
    in_use: usize,
    tenants: &Tenants,
    budget: &Budget,
) -> Result<(), InvariantError> {
    let victims = tenants
        .iter()
        .flat_map(|tenant| Place::VICTIMS.map(|place| (place, tenant.victims(place))));
    let mut listed = 0;
    for (place, list) in stock.lists().chain(victims) {
        let members = ledger.members(list).filter(|&id| ledger.place(id) == place);
        ensure(
            members.clone().count() == list.len()
                && members.map(|id| ledger[id].class.weight()).sum::<usize>() == list.weight(),
            "a pool's links are broken, or a frame is in the wrong pool",
        )?;
        listed += if place == Place::Dormant { 0 } else { list.weight() };
    }
    // There is one frame of the base size in service for each unit of the budget.
    let in_service = ledger.iter().filter(|&(id, entry)| {
        entry.class == SizeClass::BASE && ledger.place(id) != Place::Retired
    });
    ensure(
        ledger.live() + stock.slack() == in_service.count(),
        "the frames with memory do not match the budget",
    )?;
    let counted = listed + in_use + ledger.weight(Place::Orphan);
    ensure(counted == ledger.live(), "a frame is lost, or in two places")?;

    let mut resident = 0;
    for tenant in tenants.iter() {
        let (file, members) = (&tenant.file, tenant.residents.iter());
        ensure(
            members
                .clone()
                .all(|id| frames.get(id).key().file == file.id && ledger[id].class == file.class),
            "a frame is with the wrong file",
        )?;
        let held = members.filter(|&id| ledger.place(id).is_in_use()).count();
        ensure(
            file.class.weigh(held) == budget[file.owner].held,
            "a file's frames are miscounted",
        )?;
        resident += file.class.weigh(tenant.residents.len());
    }
    let pageless = ledger.weight(Place::Empty) + ledger.weight(Place::Orphan);
    ensure(resident + pageless == counted, "a page has no file")?;

    for (id, entry) in ledger.iter() {
        let (frame, place) = (frames.get(id), ledger.place(id));
        let state = frame.state();
        let has_page =
            !matches!(place, Place::Empty | Place::Dormant | Place::Retired | Place::Orphan);
        let is_mapped = frame.key().file != 0
            && frames.find_exactly(frame.key()).is_some_and(|found| found.id() == id);
        ensure(is_mapped == has_page, "the page table is out of step, or a page has two frames")?;
        ensure(
            state.has(State::VACANT) != has_page && (entry.owner != NONE) == has_page,
            "a frame's vacancy is wrong",
        )?;
        let is_idle = state.has(State::IDLE);
        ensure(
            !is_idle || !matches!(place, Place::Active | Place::Scanned),
            "a frame in use is idle",
        )?;
        ensure(
            place != Place::Free || !is_idle || !state.has(State::UNWRITTEN | State::PINNED),
            "a free frame is dirty or pinned",
        )?;
    }
    Ok(())
}
