//! A group of in-use frames that compete under one policy.

use clockhand::InvariantError;
use clockhand::internal::{Exchange, List, next_span, prefetch};
use clockhand::policy::{AnyPolicy, Policy, Slot, Slots};

use crate::frame::{FrameId, Frames, State};

const VACANT: FrameId = FrameId::MAX;

/// A domain numbers its own slots, so a small one takes little memory in a large cache.
#[derive(Debug)]
pub(super) struct Domain {
    policy: AnyPolicy,
    capacity: usize,
    frames: Vec<FrameId>,
    vacant: Vec<Slot>,
    pub(super) ahead: List,
    pub(super) scanned: List,
    /// Evictions so far, wrapping. Prefetched pages age by it.
    pub(super) clock: u32,
}

/// What a policy can see of frames, and where the frames that it names go.
pub(super) struct Context<'a> {
    pub(super) frames: &'a Frames,
    pub(super) scheduled: &'a mut Vec<FrameId>,
    pub(super) refused: &'a mut Option<FrameId>,
}

struct View<'a> {
    by_slot: &'a mut [FrameId],
    context: Context<'a>,
    /// The frame that comes in, during an exchange.
    newcomer: FrameId,
}

impl Domain {
    pub(super) fn new(mut policy: AnyPolicy, capacity: usize) -> Self {
        policy.clear();
        policy.set_capacity(capacity);
        Self {
            policy,
            capacity,
            frames: Vec::new(),
            vacant: Vec::new(),
            ahead: List::default(),
            scanned: List::default(),
            clock: 0,
        }
    }

    /// The frames under the policy.
    #[inline]
    pub(super) fn active(&self) -> usize {
        self.frames.len() - self.vacant.len()
    }

    pub(super) fn prepare(&mut self, hash: u64) {
        self.policy.prepare(hash, 1);
    }

    pub(super) fn insert(&mut self, id: FrameId, context: Context<'_>) -> Slot {
        if self.vacant.is_empty() {
            let len = self.frames.len();
            let span = next_span(len, self.capacity);
            self.frames.resize(span, VACANT);
            self.vacant.extend((len as Slot..span as Slot).rev());
        }
        let slot = self.vacant.pop().expect("a slot was just added");
        self.frames[slot as usize] = id;
        self.plan_for(self.active().max(self.capacity));
        context.frames.get(id).header.mark.set(0);
        self.policy.insert(slot, &mut View::new(&mut self.frames, context));
        slot
    }

    pub(super) fn hit(&mut self, slot: Slot, context: Context<'_>) {
        self.policy.hit(slot, &mut View::new(&mut self.frames, context));
    }

    /// A victim is wanted, so what the policy holds now is what it has room for: pools, pins and other
    /// domains have the rest.
    pub(super) fn victim(&mut self, context: Context<'_>) -> Option<FrameId> {
        if self.active() == 0 {
            return None;
        }
        self.plan_for(self.active());
        let slot = self.policy.victim(&mut View::new(&mut self.frames, context))?;
        Some(self.frames[slot as usize])
    }

    /// Only the latest victim may be `evicted`, which lets it leave a ghost.
    pub(super) fn remove(&mut self, slot: Slot, evicted: bool, context: Context<'_>) {
        let view = &mut View::new(&mut self.frames, context);
        if evicted {
            self.policy.evict(slot, view)
        } else {
            self.policy.remove(slot, view)
        }
        self.frames[slot as usize] = VACANT;
        self.vacant.push(slot);
    }

    /// A whole miss: the frame `id`, which has its new page, takes the slot of a victim, which turns idle. Returns
    /// both. If the victim is pinned or unwritten, it is `refused`, and the miss is only prepared.
    #[inline(always)]
    pub(super) fn exchange(
        &mut self,
        id: FrameId,
        hash: u64,
        context: Context<'_>,
    ) -> Option<(Slot, FrameId)> {
        self.plan_for(self.active());
        let view = View { by_slot: &mut self.frames, context, newcomer: id };
        let exchanged = self.policy.exchange(hash, view)?;
        self.clock = self.clock.wrapping_add(1);
        Some(exchanged)
    }

    /// Starts to fetch what the policy will read in the next misses, and tells `frame` whose turn may come.
    #[inline(always)]
    pub(super) fn look_ahead(&self, frame: impl Fn(FrameId)) {
        self.policy.look_ahead(|slot, next| {
            frame(self.frames[slot as usize]);
            prefetch(self.frames.as_ptr().wrapping_add(next as usize));
        });
    }

    pub(super) fn check(&mut self, context: Context<'_>) -> Result<(), InvariantError> {
        self.policy.check_invariants(&View::new(&mut self.frames, context))
    }

    #[inline]
    pub(super) fn plan_for(&mut self, capacity: usize) {
        if capacity != self.capacity {
            self.capacity = capacity;
            self.policy.set_capacity(capacity);
        }
    }
}

impl<'a> View<'a> {
    #[inline]
    fn new(by_slot: &'a mut [FrameId], context: Context<'a>) -> Self {
        Self { by_slot, context, newcomer: VACANT }
    }

    #[inline]
    fn frame(&self, slot: Slot) -> crate::frame::Frame<'_> {
        self.context.frames.get(self.by_slot[slot as usize])
    }
}

impl Slots for View<'_> {
    #[inline]
    fn span(&self) -> usize {
        self.by_slot.len()
    }

    fn is_tracked(&self, slot: Slot) -> bool {
        self.by_slot.get(slot as usize).is_some_and(|&id| id != VACANT)
    }

    #[inline]
    fn hash(&self, slot: Slot) -> u64 {
        self.frame(slot).key().packed()
    }

    #[inline]
    fn mark(&self, slot: Slot) -> u8 {
        self.frame(slot).header.mark.get()
    }

    #[inline]
    fn set_mark(&mut self, slot: Slot, mark: u8) {
        self.frame(slot).header.mark.set(mark);
    }

    #[inline]
    fn is_dirty(&self, slot: Slot) -> bool {
        self.frame(slot).state().has(State::DIRTY)
    }

    fn schedule_write(&mut self, slot: Slot) {
        self.context.scheduled.push(self.by_slot[slot as usize]);
    }
}

impl Exchange for View<'_> {
    type Departed = (Slot, FrameId);

    #[inline]
    fn claim(&mut self, victim: Slot) -> Option<()> {
        let stays = State::STUCK | State::UNWRITTEN;
        let idle = |state: State| (!state.has(stays)).then_some(state | State::IDLE);
        if self.frame(victim).update(idle).is_err() {
            *self.context.refused = Some(self.by_slot[victim as usize]);
            return None;
        }
        Some(())
    }

    #[inline]
    fn renew(&mut self, slot: Slot, _: u64) -> (Slot, FrameId) {
        let victim = std::mem::replace(&mut self.by_slot[slot as usize], self.newcomer);
        self.set_mark(slot, 0);
        (slot, victim)
    }
}
